name: A wrong result or an error
description: Something failed, or a number looks wrong.
body:
  - type: markdown
    attributes:
      value: >-
        **Do not post respondents' data.** Issues are public, and answers can identify people even
        without names. Invent a few rows, or use `sklearn_itemimpute.datasets.make_questionnaire`.
        Error messages, codebooks and reports can quote answers too, so read them before you paste.
  - type: textarea
    id: description
    attributes:
      label: What happened, and what did you expect?
      description: If another program gives a different result, name it and give that result.
    validations:
      required: true
  - type: textarea
    id: table
    attributes:
      label: A small table that shows it
      description: A few invented rows as CSV, or the code that makes them.
      placeholder: |
        id,q1,q2,q3
        1,4,,5
        2,2,1,
      render: text
    validations:
      required: true
  - type: textarea
    id: codebook
    attributes:
      label: The codebook
      description: The TOML file or the `Codebook(...)` call, or "none".
      render: text
    validations:
      required: true
  - type: textarea
    id: code
    attributes:
      label: The code or command
      description: What you ran, with its seed, and the full output or error message.
      render: text
    validations:
      required: true
  - type: textarea
    id: versions
    attributes:
      label: Versions
      description: Your operating system, and the output of `python --version` and `python -m pip list`.
      render: text
    validations:
      required: true
  - type: checkboxes
    id: privacy
    attributes:
      label: Privacy
      options:
        - label: This issue contains no real respondents' data.
          required: true
