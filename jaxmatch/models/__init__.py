"""The models: what a bin does with the arrivals that it is offered. Each is one folder.

| File | Job | Imports as part of |
|---|---|---|
| `data.py` | its `MODEL`: checks, what is stored, what it combines with | `instances` |
| `rule.py` | its `Rule` in JAX: a bin's first state, time, gains, taking an arrival | `engine` |
| `yardstick.py` | its bound, if the optimum is out of reach | `engine` |
| `books.py` | its `Books`: what an allocator counts, shows and carries over | `plans` |

`capacities` is the base. The rule and the books of any other model are subclasses of its own, and
override what differs. `registry.py` lists the models, and composes those of an instance.
"""
