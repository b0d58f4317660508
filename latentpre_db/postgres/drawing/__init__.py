"""From a model to the SELECT that repairs rows."""
