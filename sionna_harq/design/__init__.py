"""Design for a deadline: its brief, the links that fit, their ranking, and the choice of one."""
