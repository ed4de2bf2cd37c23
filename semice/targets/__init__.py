"""The kinds of sum, each as a target for the engine."""
