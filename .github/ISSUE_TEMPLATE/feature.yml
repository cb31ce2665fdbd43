name: A feature
description: A method, study design, analysis or file format that you need.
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
      label: What do you want to do?
      description: Describe your study and the result you need. Name a paper or program that does it, if you know one.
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
      required: false
  - type: textarea
    id: codebook
    attributes:
      label: The codebook
      description: The TOML file or the `Codebook(...)` call, or "none".
      render: text
    validations:
      required: false
  - type: textarea
    id: code
    attributes:
      label: The code or command
      description: What you do now, or the call that you would like to write.
      render: text
    validations:
      required: false
  - type: textarea
    id: versions
    attributes:
      label: Versions
      description: Your operating system, and the output of `python --version` and `python -m pip list`.
      render: text
    validations:
      required: false
  - type: checkboxes
    id: privacy
    attributes:
      label: Privacy
      options:
        - label: This issue contains no real respondents' data.
          required: true
