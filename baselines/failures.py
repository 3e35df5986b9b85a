"""An error in one line, for the commands and for the processes in which sweeps train."""

# The errors whose own message tells the user what to do. Any other is likely to be a bug.
# A warning is raised if the user has asked for warnings to be errors.
_USER_ERRORS = (ValueError, TypeError, OSError, ImportError, Warning)
_TORCH_OUT_OF_MEMORY = ("can't allocate memory", "out of memory", "bad_alloc")


def _is_out_of_memory(error: BaseException) -> bool:
    if isinstance(error, MemoryError):
        return True
    # torch raises a plain RuntimeError, so only the message tells.
    return isinstance(error, RuntimeError) and any(
        phrase in str(error) for phrase in _TORCH_OUT_OF_MEMORY
    )


def cause_of(error: BaseException) -> str:
    """What went wrong, even for an exception that has no message."""
    if _is_out_of_memory(error):
        lines = str(error).strip().splitlines()
        detail = f" ({lines[0]})" if lines else ""
        return f"out of memory{detail}; use fewer devices, envs, episodes or steps"
    return str(error) or type(error).__name__


def error_message(error: Exception) -> str:
    """The line that a user sees in place of a traceback."""
    if isinstance(error, _USER_ERRORS) or _is_out_of_memory(error):
        return f"error: {cause_of(error)}"
    return f"error: {error!r}. Set DER_FLEET_TRACEBACK=1 to see where"
