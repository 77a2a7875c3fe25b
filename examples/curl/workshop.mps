* How many chairs and tables to make, with 400 boards and 450 hours
NAME          WORKSHOP
OBJSENSE
    MAX
ROWS
 N  profit
 L  boards
 L  hours
COLUMNS
    chairs    profit              45   boards               5
    chairs    hours               10
    tables    profit              80   boards              20
    tables    hours               15
RHS
    limit     boards             400   hours              450
ENDATA
