# Builds, tests and measures IBIS. Pass options on with ARGS, as in `make demo ARGS=--json`.

CARGO_TARGET_DIR ?= target
RELEASE := "$(CARGO_TARGET_DIR)/release"
DEBUG = "$(shell realpath -m "$(CARGO_TARGET_DIR)/debug")"
DIST := target/dist/ibis
DEBUG_DIST := target/dist/debug/ibis
JAR := java-shim/target/ibis-shim.jar
MVN := mvn --batch-mode --no-transfer-progress -f java-shim/pom.xml
MVN_JMH := mvn --batch-mode --no-transfer-progress -f benches/jni/pom.xml
VERIFY = $(MVN) verify -Dibis.program=$(DEBUG)/ibis -Dibis.library=$(DEBUG)/libibis_native.so
SHIM_TESTS = $(VERIFY) -Dit.test=HooksIT,ShuffleIT,NodeManagerIT
GET_MICROMAMBA := conda install -c conda-forge micromamba

# sudo's PATH lacks rustup's directory, and a distribution's own Rust is often too old.
export PATH := $(HOME)/.cargo/bin:$(PATH)

.PHONY: dist demo test test-matrix test-engines test-page test-compare test-monitoring lint bench bench-hadoop bench-shuffle bench-cluster bench-micro clean tools packages
.NOTPARALLEL:

# Lays out what Cargo built in $(1) as the dist $(2).
define lay_out
@install -D -m 755 -t $(2)/bin $(1)/ibis
@install -D -m 644 -t $(2)/lib $(1)/libibis_native.so $(1)/libibis_preload.so $(JAR)
@install -m 644 $(JAR:.jar=-api.jar) $(2)/lib/ibis-api.jar
@install -D -m 644 $(JAR:.jar=-example.jar) $(2)/examples/ibis-example.jar
@packaging/furnish $(2)
@echo "Built $(2)" >&2
endef

# Prints to stderr only, so that `make demo ARGS=--json` can be piped.
dist: tools $(JAR)
	@cargo build --release --locked -p ibis-cli -p ibis-native -p ibis-preload
	$(call lay_out,$(RELEASE),$(DIST))

# Directories are listed too, since deleting a source changes only its directory.
$(JAR): java-shim/pom.xml $(shell find java-shim/src/main) | tools
	@echo "Building $@ with Maven" >&2
	@$(MVN) --quiet -DskipTests package >&2
	@touch $@

.PHONY: install uninstall release test-release test-installed
PREFIX ?= /usr/local

install: dist
	@packaging/install $(DIST) "$(PREFIX)" "$(DESTDIR)"

uninstall:
	@packaging/uninstall "$(PREFIX)" "$(DESTDIR)"

# IBIS_SYSROOT names a glibc of your own to link against. Set but empty, it means this machine's.
release:
	@$(call need,dpkg-deb,sudo apt-get install dpkg) $(call need,rpmbuild,sudo apt-get install rpm) exit $${missing:-0}
	@rm -rf target/packages
	@sysroot=$${IBIS_SYSROOT-$$(packaging/fetch-sysroot)} && \
		IBIS_SYSROOT=$$sysroot $(MAKE) --no-print-directory dist DIST=target/packages/ibis
	@packaging/build target/packages/ibis target/packages

test-release:
	@.ci/install-packages rpmbuild:rpm busybox:busybox-static systemd-analyze:systemd man:man-db zsh:zsh fish:fish
	@$(MAKE) --no-print-directory release
	packaging/tests/run target/packages

test-installed: release
	packaging/tests/demo target/packages

.PHONY: fuzz licences

# ARGS are the seconds for each target, and then any targets' names.
fuzz:
	@$(call need,cargo-fuzz,cargo install --locked cargo-fuzz) exit $${missing:-0}
	fuzz/run $(ARGS)

licences:
	@$(call need,cargo-deny,cargo install --locked cargo-deny) exit $${missing:-0}
	cargo deny --locked check licenses sources bans

demo: dist
	@exec $(DIST)/bin/ibis demo $(ARGS)

# A dist of the debug build checks overflows under real jobs, and saves compiling everything twice.
test: packages tools $(JAR)
	cargo build --locked --workspace --all-targets
	$(call lay_out,$(DEBUG),$(DEBUG_DIST))
	$(VERIFY)
	IBIS_DIST="$(CURDIR)/$(DEBUG_DIST)" cargo test --locked --workspace

# One cluster at a time. ARGS go to the test program, as in ARGS="--skip java_8".
long_tests = cargo test --locked --workspace --test matrix -- --ignored --test-threads=1 $(1) $(ARGS)

test-matrix: packages dist
	@$(call need,micromamba,$(GET_MICROMAMBA)) exit $${missing:-0}
	cargo build --locked --workspace --lib --bins --examples
	$(SHIM_TESTS) -Dibis.releases=3.3.6,3.4.2,3.5.0
	for release in 8 11; do \
		home=$$($(DEBUG)/examples/java-home $$release) && \
		$(SHIM_TESTS) -Dibis.releases=3.3.6,3.4.2 -Dibis.java="$$home/bin/java" || exit; \
	done
	$(call long_tests,releases:: mixed:: noexec::)

test-engines: dist
	@.ci/install-packages pip3:python3-pip
	@$(call need,micromamba,$(GET_MICROMAMBA)) exit $${missing:-0}
	$(call long_tests,engines::)

# Leaves its screenshots in target/tmp.
test-page: tools
	@.ci/install-packages chromium:chromium chromedriver:chromium-driver
	cargo test --locked --workspace --test blame -- --ignored page:: $(ARGS)

test-compare: dist
	$(call long_tests,compare::)

.PHONY: test-metadata
test-metadata: dist
	@$(call need,micromamba,$(GET_MICROMAMBA)) exit $${missing:-0}
	$(call long_tests,metadata::)

.PHONY: test-security
test-security: packages dist
	cargo test --locked --workspace --test http --test security -- --ignored
	$(VERIFY) -Dit.test=SecureBrokerIT -Dibis.long=true
	$(call long_tests,kerberos::)

studies = for name in $(1) $(1)-simulated; do $(DIST)/bin/ibis compare $$name --out target/bench/$$name $(ARGS) || exit; done

.PHONY: test-placement bench-placement
test-placement: packages dist
	cargo build --locked --workspace --all-targets
	$(VERIFY) -Dit.test=PlacementCheck
	$(call long_tests,placement::)

bench-placement: dist
	$(call studies,placement)

.PHONY: test-twins
test-twins: packages dist
	cargo build --locked --workspace --all-targets
	$(VERIFY) -Dit.test=TwinsCheck
	$(call long_tests,twins::)

.PHONY: test-rebalance bench-rebalance
test-rebalance: dist
	$(call long_tests,rebalance::)

bench-rebalance: dist
	$(call studies,rebalance)

# ARGS choose among the guest's checks, as in ARGS=hung.
.PHONY: test-sick
test-sick: packages dist
	@.ci/install-packages qemu-system-x86_64:qemu-system-x86 busybox:busybox-static mkfs.xfs:xfsprogs mkfs.ext4:e2fsprogs
	cargo build --locked --workspace --all-targets
	cargo test --locked --workspace --test agent -- --ignored identity:: limits:: volumes::
	$(VERIFY) -Dit.test=SlowPeersCheck
	$(DEBUG)/bench-disk --dist $(DIST) sick $(ARGS)

.PHONY: test-users
test-users: packages dist
	$(call long_tests,users::)

test-monitoring:
	bin=$$(.ci/unpack-prometheus) && PATH="$$bin:$$PATH" cargo test --locked --workspace --test monitoring -- --include-ignored

.PHONY: test-faults test-upgrade test-simulations soak
LINK_TOOLS := ip:iproute2 vde_switch:vde-switch wirefilter:vde-wirefilter

test-faults: dist
	@.ci/install-packages $(LINK_TOOLS)
	$(call long_tests,faults::)

# IBIS_PREVIOUS_DIST names a release of your own choice.
test-upgrade: dist
	previous=$${IBIS_PREVIOUS_DIST:-$$(packaging/build-previous)} && \
		IBIS_PREVIOUS_DIST=$$(realpath "$$previous") $(call long_tests,upgrade::)

# SEEDS is one seed, or a range such as 0..100.
test-simulations:
	cargo test --release --locked -p ibis-simulator --test faults -- --ignored

soak:
	@.ci/install-packages $(LINK_TOOLS)
	@$(MAKE) --no-print-directory bench-cluster ARGS="soak $(ARGS)"

lint: tools $(JAR)
	@$(call need,shellcheck,sudo apt-get install shellcheck) exit $${missing:-0}
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	$(MVN) spotless:check test-compile
	$(MVN_JMH) spotless:check compile
	mvn --batch-mode --no-transfer-progress -f spotless.pom.xml spotless:check
	rustfmt --check --edition 2024 fuzz/targets/*.rs
	shellcheck .ci/* fuzz/run $$(grep -rl '^#!/' packaging)

# Naming the dist's packages keeps the libraries' features the same, so none is built again.
bench: dist
	@cargo build --release --locked -p ibis-cli -p ibis-native -p ibis-preload -p ibis-bench-disk
	@exec $(RELEASE)/bench-disk --dist $(DIST) $(ARGS)

bench-hadoop: dist
	@cargo build --release --locked -p ibis-cli -p ibis-native -p ibis-preload -p ibis-benches
	@exec $(RELEASE)/bench-hadoop --dist $(DIST) $(ARGS)

bench-cluster: dist
	@cargo build --release --locked -p ibis-cli -p ibis-native -p ibis-preload -p ibis-bench-cluster
	@exec $(RELEASE)/bench-cluster --dist $(DIST) $(ARGS)

bench-shuffle: dist
	cargo build --release --locked -p ibis-cli -p ibis-native -p ibis-preload -p ibis-lab --lib --bins --examples
	$(MVN) verify -Dit.test=ShuffleBenchmark -Dibis.program="$$(realpath $(RELEASE)/ibis)" \
		-Dibis.library="$$(realpath $(RELEASE)/libibis_native.so)" $(ARGS)

# ARGS go to Criterion, and JMH_ARGS to JMH.
bench-micro: dist
	cargo bench --locked -p ibis-scheduler --bench decisions -- $(ARGS)
	$(MVN_JMH) --quiet compile
	java -Dibis.program="$(CURDIR)/$(DIST)/bin/ibis" -Dibis.library="$(CURDIR)/$(DIST)/lib/libibis_native.so" \
		-cp 'target/bench-jni/classes:target/bench-jni/dependency/*' org.openjdk.jmh.Main -foe true $(JMH_ARGS)

clean:
	rm -rf target java-shim/target

need = command -v $(1) >/dev/null || { echo "$(1) is missing; install it with: $(2)" >&2; missing=1; };

tools:
	@.ci/check-rust || missing=1; \
	$(call need,cc,sudo apt-get install build-essential) \
	$(call need,javac,sudo apt-get install openjdk-17-jdk-headless) \
	$(call need,mvn,sudo apt-get install maven) \
	exit $${missing:-0}

packages:
	@.ci/install-packages
