# Every target sets up what it needs. It takes only Python 3.11 or later, make and a C compiler.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Without --no-compile, pip spends much of its time on bytecode for modules that are never loaded.
INSTALL := -m pip install --quiet --disable-pip-version-check --no-compile
PYTEST := -m pytest -q -n auto --maxprocesses 4 --dist worksteal
CYTHON := $(shell find herdabm -name '*.pyx' -o -name '*.pxd')
SOURCES := pyproject.toml setup.py $(CYTHON) $(shell find herdabm -name '*.h')

.PHONY: demo test validate paper bench lint docs sanitize oldest wheel clean

demo: $(VENV)/installed
	mkdir -p out
	$(BIN)/herdabm compare --n-agents 10 100 1000 --duration 2000 --replicas 8 --seed 1 --out out/report.html

test: $(VENV)/with-test
	$(BIN)/python $(PYTEST)

validate: $(VENV)/installed
	$(BIN)/python -m validation

paper: $(VENV)/installed $(if $(PRICES),$(VENV)/with-excel $(VENV)/with-parquet)
	$(BIN)/python -m validation.paper $(if $(PRICES),--prices "$(PRICES)")

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $(CYTHON)
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/with-docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees \
		docs out/docs
	@echo "Wrote out/docs/index.html"

bench: .venv-bench/installed
	.venv-bench/bin/python -m benchmarks

# These build their own copies, so that the kernels in the checkout stay as they are.
sanitize: build/sanitize
	CFLAGS="-g -fsanitize=address,undefined -fno-sanitize-recover=all" HERDABM_BOUNDSCHECK=1 \
		LDFLAGS="-fsanitize=address,undefined" $(MAKE) -C $< .venv/with-test VENV=.venv
	cd $< && ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 PYTHONMALLOC=malloc \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
		.venv/bin/python $(PYTEST) --capture=sys

oldest: build/oldest
	grep -oE '"[A-Za-z0-9-]+(\[network\])?>=[0-9.]+' pyproject.toml \
		| sed -E 's/"|\[network\]//g; s/>=/==/' | sort -u > $</pins.txt
	PIP_CONSTRAINT="$(abspath $</pins.txt)" PIP_BUILD_CONSTRAINT="$(abspath $</pins.txt)" \
		$(MAKE) -C $< test VENV=.venv

# One option of cibuildwheel, so that the wheel is tested here as it will be for a release.
define CIBUILDWHEEL
import sys, tomllib
with open("pyproject.toml", "rb") as file:
    value = tomllib.load(file)["tool"]["cibuildwheel"][sys.argv[1]]
print(value if isinstance(value, str) else sys.argv[2].join(value))
endef
export CIBUILDWHEEL
OPTION = $(BIN)/python -c "$$CIBUILDWHEEL"

wheel: build/wheel
	$(BIN)/python -m build --wheel --outdir $</dist $<
	set -e; unset PYTHONPATH; place="$$(mktemp -d)"; trap 'rm -rf "$$place"' EXIT; \
	wheel="$$(ls $</dist/*.whl)"; $(PYTHON) -m venv "$$place/env"; mkdir "$$place/test"; \
	"$$place/env/bin/python" $(INSTALL) "$$wheel"; \
	(cd "$$place" && env/bin/herdabm compare --seed 1 --out report.html); \
	"$$place/env/bin/python" $(INSTALL) "$${wheel}[$$($(OPTION) test-extras ,)]"; \
	command="$$($(OPTION) test-command)"; sources="$$($(OPTION) test-sources ' ')"; \
	(cd $< && cp -R $$sources "$$place/test"); cd "$$place/test"; \
	PATH="$$place/env/bin:$$PATH" sh -c "$$command"
	cp $</dist/*.whl dist

# The unpacked sdist, made afresh each time.
.PHONY: build/sanitize build/oldest build/wheel
build/sanitize build/oldest build/wheel: $(BIN)/pyproject-build
	rm -rf $@ dist/*.tar.gz && mkdir -p $@
	$(BIN)/python -m build --quiet --sdist
	tar -xzf dist/*.tar.gz --strip-components=1 -C $@

clean:
	rm -rf $(VENV) .venv-* build dist *.egg-info
	find herdabm -name '*.so' -delete

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(BIN)/pyproject-build: | $(BIN)/pip
	$(BIN)/python $(INSTALL) build

# The package and what it requires. This is the one step that compiles the kernels.
$(VENV)/installed: $(SOURCES) | $(BIN)/pip
	$(BIN)/python $(INSTALL) --editable .
	touch $@

# One extra, by its requirements: asked for herdabm[x], pip may turn to PyPI, where that name is not
# ours, and asked for .[x] it compiles the kernels again.
define REQUIREMENTS
import sys, tomllib
with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
def expanded(extra):
    for line in project["optional-dependencies"][extra]:
        if line.startswith("herdabm["):
            for inner in line.removeprefix("herdabm[").removesuffix("]").split(","):
                yield from expanded(inner.strip())
        else:
            yield line
print(*project["dependencies"], *expanded(sys.argv[1]), sep="\n")
endef
export REQUIREMENTS

$(VENV)/with-%: $(VENV)/installed
	$(BIN)/python -c "$$REQUIREMENTS" $* > $@.txt
	$(BIN)/python $(INSTALL) -r $@.txt
	touch $@

.venv-bench/installed: $(SOURCES) benchmarks/requirements.txt
	test -x $(@D)/bin/pip || $(PYTHON) -m venv $(@D)
	$(@D)/bin/python $(INSTALL) -r benchmarks/requirements.txt --editable .
	touch $@
