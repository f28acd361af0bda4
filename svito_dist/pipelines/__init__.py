"""The jobs, as plans of tasks that resume."""
