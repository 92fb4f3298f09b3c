version: "2"
linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, nilerr, unconvert, unparam, usestdlibvars]
  exclusions:
    presets: [std-error-handling]
  settings:
    depguard: # the layers of docs/architecture.md
      rules:
        logic:
          files: ["**/internal/core/*.go", "**/offnet/**", "**/discovery/**", "**/mcdata/**", "!$test"]
          deny:
            - {pkg: os, desc: protocol logic does no I/O}
            - {pkg: context, desc: protocol logic waits for nothing}
            - {pkg: mcagent/internal/agent, desc: the agent runs the logic}
        offnet:
          files: ["**/offnet/**"]
          deny: [{pkg: mcagent/onnet}, {pkg: mcagent/sync}]
        onnet:
          files: ["**/onnet/**", "!$test"]
          deny: [{pkg: mcagent/offnet}, {pkg: mcagent/sync}]
        sync:
          files: ["**/sync/**", "!$test"]
          deny: [{pkg: mcagent/offnet}, {pkg: mcagent/onnet}]
        device:
          files: ["$all", "!$test", "!**/internal/server/**", "!**/internal/provision/**", "!**/internal/demo/**", "!**/cmd/mcagent/**"]
          deny: [{pkg: mcagent/internal/server, desc: the device side does not know the server}]
formatters:
  enable: [gofmt]
