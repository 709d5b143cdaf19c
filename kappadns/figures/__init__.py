"""Figures. They draw what `lsa` and the analyses computed, and keep no pyplot state."""
