# What a package holds. packaging/build sets the variables, and runs nfpm from the project's root.
name: mcagent
version: ${VERSION}
version_schema: none
arch: ${ARCH}
section: net
priority: optional
maintainer: The mcagent project <mcagent@example.org>
description: |-
  Mission Critical Data for a crew, with or without a network
  A 3GPP MCData client and server. It finds the devices in range, and exchanges
  messages, emergency alerts and files with them, encrypted and signed.
depends:
  - systemd | systemd-sysusers
  - procps # the units reload with /bin/kill
recommends: [ca-certificates]
suggests: [gpsd, iw, modemmanager]
umask: 0o022
deb:
  compression: gzip

scripts:
  postinstall: packaging/debian/postinst
  preremove: packaging/debian/prerm
  postremove: packaging/debian/postrm

contents:
  - {src: "${BINARY}", dst: /usr/bin/mcagent, expand: true, file_info: {mode: 0755}}
  - {src: "${STAGE}/share", dst: /usr/share, expand: true, type: tree}
  - {src: systemd/*.service, dst: /usr/lib/systemd/system/}
  - {src: systemd/mcagent.sysusers, dst: /usr/lib/sysusers.d/mcagent.conf}
  - {src: systemd/mcagent-server.sysusers, dst: /usr/lib/sysusers.d/mcagent-server.conf}
  - {src: systemd/mcagent.default, dst: /etc/default/mcagent, type: config}
  - {dst: /etc/mcagent, type: dir, file_info: {mode: 0755}}
  # A device in the field has no other manual.
  - {src: README.md, dst: /usr/share/doc/mcagent/README.md}
  - {src: docs, dst: /usr/share/doc/mcagent/docs}
  - {src: examples, dst: /usr/share/doc/mcagent/examples}
  - {src: systemd/at-modem.conf, dst: /usr/share/mcagent/at-modem.conf}
  - {src: wireshark/mcagent.lua, dst: /usr/share/mcagent/mcagent.lua}
