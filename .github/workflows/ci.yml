name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          # test/upgrade builds the released commits.
          fetch-depth: 0
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      # Root installs the database servers and makes the network namespaces.
      - run: sudo env "PATH=$PATH" .ci/run

  containers:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: npm ci --no-audit --no-fund
      - run: npm run test:containers
        env:
          QUERN_TEST_REQUIRE_SERVERS: "1"
