"""Run-time settings: blocks that read their numbers from registers, and the register map."""
