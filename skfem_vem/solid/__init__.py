"""Energy terms, stabilizations, conditions, the solid and its solution."""
