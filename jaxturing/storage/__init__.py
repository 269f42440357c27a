"""What every stored result shares. It knows a model only by its attributes.

- `files`, `lock`: atomic writes, and one writer at a time.
- `formats`: each format's name and version.
- `identity`: all that decides a store's contents, with the fingerprints of a model's `equations`
  and of other Python `objects`.
- `plain`: results as strict JSON.
- `cache`: the folder of compiled programs.
- `migration`: the hashes of format version 1, by which its stores are still recognised.
"""
