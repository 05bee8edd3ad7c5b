"""Who is who in a whole take, with hindsight.

`runs` cuts the detectors' tracks into stretches that are surely of one person, and matches those between the cameras.
`clustering` joins the runs into people, and `numbering` gives those their numbers.
"""
