"""From a model and a grid as the user wrote them to a pair that is ready to run."""
