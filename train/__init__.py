"""The ``der-train`` command. Nothing here is public: import from ``baselines`` and ``der_env``."""
