PYTHON ?= python3
VENV ?= .venv
WORKERS ?= auto
RUN = "$(VENV)/bin/python" -m
SBC = $(RUN) sbc_offline.cli
PIP = $(RUN) pip install --quiet --disable-pip-version-check --constraint constraints.txt
READY = $(VENV)/installed

.PHONY: demo test lint certificates benchmarks

demo: $(READY)
	$(SBC) synth car -o out/car.certificate.yaml
	$(SBC) demo car --certificate out/car.certificate.yaml --out out

# One worker a core, each with one thread. Run in one process with: make test WORKERS=0
# The tests start many processes, which would each compile the source where Python keeps no cache.
test: $(READY)
	$(RUN) compileall -q sbc_ros offline
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 \
	    $(RUN) pytest --numprocesses $(WORKERS) --maxprocesses 8 --dist worksteal

lint: $(READY)
	$(PIP) ruff mypy types-PyYAML
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

certificates: $(READY)
	set -e; for problem in offline/problems/*.yaml; do \
	    $(SBC) synth "$$problem" -o "config/$$(basename "$$problem" .yaml).certificate.yaml"; done
	set -e; for problem in test/data/*.problem.yaml; do \
	    $(SBC) synth "$$problem" -o "$${problem%.problem.yaml}.certificate.yaml"; done

# The peers bring JAX, which stays out of the environment that the tests run in.
benchmarks: BENCHMARKS = $(VENV)-benchmarks
benchmarks:
	$(MAKE) VENV="$(BENCHMARKS)" "$(BENCHMARKS)/installed"
	"$(BENCHMARKS)/bin/python" -m pip install --quiet --requirement benchmarks/requirements.txt
	"$(BENCHMARKS)/bin/python" -m benchmarks $(SECTIONS)

# A sourced ROS 2 is used as it is, with its numpy. Otherwise the ROS wheels go in, where they exist.
$(READY): pyproject.toml setup.py constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("sbc_ros needs Python 3.10 or later: make PYTHON=..." \
	    if sys.version_info < (3, 10) else 0)'
	@echo "Setting up $(VENV). This takes a minute or two, once."
ifdef ROS_DISTRO
	$(PYTHON) -m venv --system-site-packages "$(VENV)"
	$(RUN) pip install --quiet --editable ".[test]" \
	    "numpy==$$($(PYTHON) -c 'import numpy; print(numpy.__version__)')"
else
	$(PYTHON) -m venv "$(VENV)"
	$(PIP) --editable ".[ros,sim,test]" || { \
	    echo "Trying again without the ROS and MuJoCo wheels."; $(PIP) --editable ".[test]"; }
endif
	@touch "$(VENV)/COLCON_IGNORE" "$@"
