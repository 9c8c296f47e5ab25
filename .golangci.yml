version: "2"

linters:
  default: standard
  exclusions:
    rules:
      # Closing what was only read cannot lose anything.
      - linters: [errcheck]
        text: '`\w+\.Body\.Close` is not checked'

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
