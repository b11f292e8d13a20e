"""The jobs that users ask for; each joins the parts beneath it."""
