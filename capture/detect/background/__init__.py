"""The room behind the person: followed from frame to frame, and described for comparing with another camera's."""
