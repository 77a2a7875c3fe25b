"""One engine for each problem kind: the recipe that picks its methods, and the check of its claims."""
