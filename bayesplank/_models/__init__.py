"""The public models. Each joins a process, families and predictors."""
