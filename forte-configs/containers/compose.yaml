# The sorting line on a network with no way out. scripts/line sets the variables and writes the boot files.
x-forte: &forte
  image: ${FORTE_IMAGE}
  environment:
    FORTE_BOOT_FILE: /device.fboot

services:
  cp:
    <<: *forte
    container_name: sorting-line-cp
    volumes: ["${LINE_FILES}/cp.fboot:/device.fboot:ro"]
    networks: { line: { ipv4_address: "${SUBNET}.11" } }
  bs:
    <<: *forte
    container_name: sorting-line-bs
    volumes: ["${LINE_FILES}/bs.fboot:/device.fboot:ro"]
    networks: { line: { ipv4_address: "${SUBNET}.12" } }
  ec:
    <<: *forte
    container_name: sorting-line-ec
    volumes: ["${LINE_FILES}/ec.fboot:/device.fboot:ro"]
    networks: { line: { ipv4_address: "${SUBNET}.13" } }

networks:
  line:
    internal: true
    ipam:
      config: [{ subnet: "${SUBNET}.0/24" }]
