"""The engine: it traces the equations of models, and runs and differentiates what it has traced."""
