"""The methods as ITK filters: thin shells around the pipeline, without mathematics of their own."""
