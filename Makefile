DOTNET ?= dotnet
BUILD := $(DOTNET) build --configuration Release --verbosity quiet --disable-build-servers
SOURCES := $(shell find src -type f) $(wildcard Directory.*.props) .editorconfig

.PHONY: all demo test lint bench clean

all: out/kdbus

out/kdbus: $(SOURCES)
	@packaging/install-prerequisites build
	$(DOTNET) publish src/Kdbus.Cli --configuration Release --verbosity quiet --disable-build-servers --output artifacts/native
	@install -D artifacts/native/Kdbus.Cli $@

demo: out/kdbus
	@packaging/install-prerequisites systemd
	$(BUILD) samples/Sieve
	$(BUILD) samples/Typed
	out/kdbus run -- $(DOTNET) artifacts/bin/Sieve/release/Sieve.dll
	out/kdbus run -- $(DOTNET) artifacts/bin/Typed/release/Typed.dll

test: out/kdbus
	@packaging/install-prerequisites test
	$(BUILD)
	$(DOTNET) test --configuration Release --no-build --disable-build-servers --blame-hang-timeout 5m --blame-hang-dump-type none

lint:
	@! LC_ALL=C.UTF-8 grep -rnE --include='*.cs' '^.{131}' src tests samples bench \
		|| { echo 'These lines are longer than 130 characters.' >&2; exit 1; }
	$(DOTNET) format --verify-no-changes

bench: out/kdbus
	@packaging/install-prerequisites bench
	$(BUILD) bench/Kdbus.Comparison
	out/kdbus bench
	$(DOTNET) artifacts/bin/Kdbus.Comparison/release/Kdbus.Comparison.dll

clean:
	rm -rf out artifacts
