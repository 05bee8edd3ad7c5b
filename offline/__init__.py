"""Work on finished takes: refinement, stills, gait, reports and exports."""
