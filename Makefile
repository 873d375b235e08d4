DOTNET ?= dotnet
BUILD := $(DOTNET) build --configuration Release --verbosity quiet --disable-build-servers
PACK := $(DOTNET) pack --configuration Release --verbosity quiet --disable-build-servers --output out/packages
SOURCES := $(shell find src bench/Kdbus.Benchmark -type f) $(wildcard Directory.*.props) .editorconfig

PREFIX ?= /usr/local
export DOTNET PREFIX DESTDIR

.PHONY: all demo test soak fuzz lint bench package check-packages check-compatibility install uninstall clean

all: out/kdbus

out/kdbus: $(SOURCES)
	@packaging/install-prerequisites build
	$(DOTNET) publish src/Kdbus.Cli --configuration Release --verbosity quiet --disable-build-servers \
		--use-current-runtime --output artifacts/native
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

fuzz:
	@packaging/install-prerequisites afl++
	$(BUILD) tests/Kdbus.Fuzz
	tests/Kdbus.Fuzz/run $(or $(SECONDS),60) $(TARGET)

.PHONY: check-models
check-models:
	@packaging/install-prerequisites models
	tests/Models/run

soak: out/kdbus
	@packaging/install-prerequisites test
	$(BUILD) tests/Kdbus.Tests
	KDBUS_SOAK=1 KDBUS_LANE_SEEDS=20 $(DOTNET) test tests/Kdbus.Tests --configuration Release --no-build --disable-build-servers \
		--filter 'FullyQualifiedName~.Differential.|LaneRunTests' --logger 'console;verbosity=detailed'
	$(BUILD) tests/Kdbus.Broker.Tests
	KDBUS_SOAK=1 $(DOTNET) test tests/Kdbus.Broker.Tests --configuration Release --no-build --disable-build-servers \
		--filter 'FullyQualifiedName~.Faults.|FloodTests' --logger 'console;verbosity=detailed' \
		-- xUnit.ParallelizeTestCollections=false

lint:
	@! LC_ALL=C.UTF-8 grep -rnE --include='*.cs' '^.{131}' src tests samples bench \
		|| { echo 'These lines are longer than 130 characters.' >&2; exit 1; }
	$(DOTNET) format --verify-no-changes

COMPARISON := $(DOTNET) artifacts/bin/Kdbus.Comparison/release/Kdbus.Comparison.dll

bench: out/kdbus
	@packaging/install-prerequisites bench
	$(BUILD) bench/Kdbus.Comparison
	$(COMPARISON) $(PARTS) $(if $(QUICK),--quick)

# The figures are written even if a test finds them too high. The target then fails.
.PHONY: bench-load
bench-load: out/kdbus
	@packaging/install-prerequisites util-linux
	$(BUILD) bench/Kdbus.Comparison
	$(BUILD) tests/Kdbus.Broker.Tests
	KDBUS_SOAK=1 $(DOTNET) test tests/Kdbus.Broker.Tests --configuration Release --no-build --disable-build-servers \
		--filter 'FloodTests|CrowdTests' --logger 'console;verbosity=detailed' \
		-- xUnit.ParallelizeTestCollections=false >artifacts/bench-load.log 2>&1; \
	status=$$?; [ $$status = 0 ] || echo 'A test failed: see artifacts/bench-load.log' >&2; \
	$(COMPARISON) --load-tests artifacts/bench-load.log && exit $$status

package: out/kdbus
	@packaging/install-prerequisites dpkg-dev
	rm -rf out/packages
	$(PACK) src/Kdbus.Cli --use-current-runtime
	$(PACK)
	@if command -v dpkg-deb >/dev/null; then packaging/debian/build out/packages; else echo 'No dpkg-deb, so no .deb.'; fi
	@ls out/packages

check-packages: package
	@packaging/install-prerequisites git systemd man-db zsh unzip dbus-bin dbus-session-bus-common
	packaging/check

check-compatibility:
	@packaging/install-prerequisites git
	$(BUILD) src/Kdbus.Cli
	$(BUILD) tests/Kdbus.Compatibility
	tests/Kdbus.Compatibility/run $(SCENARIOS)

install: out/kdbus
	packaging/install

uninstall:
	packaging/install --remove

clean:
	rm -rf out artifacts
