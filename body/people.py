"""How the people in a capture are told apart wherever they are shown."""

# By number: blue, gold, red and teal. They stay apart under each kind of colour blindness, and show on dark and light.
PERSON_COLOURS = ("#5b84ff", "#e0a800", "#e04a5f", "#3fcfc0")


def person_name(number: int) -> str:
    return f"Person {number}"
