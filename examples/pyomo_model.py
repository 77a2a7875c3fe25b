"""An ordinary Pyomo model: the roomiest open box from 12 m² of sheet. Set SADDLEPOINT_URL to solve it on a service."""

import pyomo.environ as pyo

model = pyo.ConcreteModel()
model.side = pyo.Var(["length", "width", "height"], bounds=(0, None), initialize=1)
length, width, height = model.side.values()
model.volume = pyo.Objective(expr=length * width * height, sense=pyo.maximize)
model.sheet = pyo.Constraint(expr=length * width + 2 * height * (length + width) <= 12)
model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

results = pyo.SolverFactory("asl:saddlepoint-ampl").solve(model)
print(f"{results.solver.termination_condition}: {pyo.value(model.volume):.3f} m³")
print(f"each further m² of sheet gives {model.dual[model.sheet]:.3f} m³")
