"""Texts of the kinds that labellers read."""

from crowdsort.judging.chat import as_chat

QUERY = "How do I remove duplicates from a list in Python, keeping the order?"
THOROUGH = """\
Use a **dictionary**. Its keys are unique, and keep the order in which they were added:

```python
def unique(items):
    return list(dict.fromkeys(items))
```

## Other ways

| Way | Keeps order | Time |
|---|---|--:|
| `dict.fromkeys` | yes | O(n) |
| `set` | no | O(n) |
| a loop with `in` | yes | O(n²) |

> The items must be *hashable*.

See [the tutorial](https://example.com/tutorial) and ![a chart](https://example.com/chart.png).
"""
HASTY = """\
Convert it to a set and back:

```python
items = list(set(items))
```

1. `set(items)` drops the duplicates.
2. `list(...)` makes it a list again.

This is *usually* the fastest way.
"""
CHAT = as_chat(
    [
        {"role": "system", "content": "You help people who are learning to program. Be brief."},
        {"role": "user", "content": "My script prints each customer twice. Why?"},
        {"role": "assistant", "content": "Check whether you call `append` in **two** places."},
        {"role": "user", "content": "I don't. The export itself has repeats.\n\n" + QUERY},
    ]
)


def long(name, paragraphs=30):
    """A text of several screens, whose last words are `End of NAME`."""
    sentence = "It goes on for long enough to take up a few lines of the card. " * 2
    return "\n\n".join([*(f"{name} {n}. {sentence}" for n in range(paragraphs)), f"End of {name}"])
