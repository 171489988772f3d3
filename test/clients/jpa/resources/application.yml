spring:
  main:
    banner-mode: "off"
  datasource:
    url: jdbc:${JDBC_DRIVER}://127.0.0.1:${SLUICE_PORT}/shop
    username: ${SLUICE_USER}
    password: ${SLUICE_PASSWORD}
