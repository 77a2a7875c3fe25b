"""The methods for linear and quadratic programs. They work on one scaled form and share one KKT system."""
