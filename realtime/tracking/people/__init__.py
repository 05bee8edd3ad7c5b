"""Who is who: everybody whom the cameras show, and which of them are captured under which number."""
