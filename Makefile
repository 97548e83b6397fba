# Every target does its own set-up: it needs only make and Python 3.12 (or uv, which finds one).
UV := $(shell command -v uv 2>/dev/null || echo .tools/bin/uv)
BIN := .venv/bin
# The folder of real data for benchmarks and case studies; see docs/development.md.
export BAYESRAIN_DATA ?=

.PHONY: install demo test lint docs lowest validate bench

install: .venv/.installed

.tools/bin/uv:
	python3 -m venv .tools
	.tools/bin/pip install --quiet uv

.venv/.installed: pyproject.toml constraints.txt | $(UV)
	$(UV) venv --quiet --allow-existing .venv
	$(UV) pip install --quiet --compile-bytecode --python $(BIN)/python -c constraints.txt -e '.[dev]'
	touch $@

demo: install
	$(BIN)/bayesrain demo --out results/demo --overwrite

test: install
	$(BIN)/pytest -n 2 --dist loadgroup

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy tests/user_script.py

docs: install
	$(BIN)/mkdocs build --strict

# The tests again, with the oldest version of each dependency that pyproject.toml admits.
lowest: | $(UV)
	$(UV) venv --quiet --allow-existing .tools/lowest
	$(UV) pip install --quiet --python .tools/lowest --resolution lowest-direct --only-binary :all: \
		-r pyproject.toml --extra dask --extra gis --extra grib
	$(UV) pip install --quiet --python .tools/lowest -e . hypothesis lifelines psutil pyswmm pytest pytest-xdist
	.tools/lowest/bin/pytest -n 2 --dist loadgroup -W ignore

# What a study prints is kept in results/ once it has passed. So these two go on past a study that
# fails, and resume at the first that has no file.
printed = $(patsubst %.py,results/%.txt,$(wildcard $(1)/[a-z]*.py))

results/%.txt: | install
	mkdir -p $(@D)
	bash -o pipefail -c '$(BIN)/python -u -m $(subst /,.,$*) | tee $@.part'
	mv $@.part $@

validate: install
	$(MAKE) --keep-going $(call printed,validation)

bench: install
	$(UV) pip install --quiet --python $(BIN)/python -c constraints.txt -r benchmarks/requirements.txt
	$(MAKE) --keep-going $(call printed,benchmarks)
