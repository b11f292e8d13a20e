# Lets the retrainer send notices: docker compose -f compose.yaml -f notices.yaml up -d
services:
  retrainer:
    environment:
      AFPLATFORM_NOTIFY: ${AFPLATFORM_NOTIFY:?give the addresses for notices in .env}
    networks: [cluster, outside]  # no mail server or webhook can be reached from an internal network
