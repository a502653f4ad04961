"""The show: scenes, their triggers, and spares."""
