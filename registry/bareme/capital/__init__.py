"""The SCR runner."""
