"""The Windows calls that Python does not offer."""

import ctypes
import sys
from ctypes import wintypes
from pathlib import Path

assert sys.platform == "win32"

_OWN_TOKEN, _TOKEN_USER = wintypes.HANDLE(-4), 1
_OWN_PROCESS, _HIGH_PRIORITY = wintypes.HANDLE(-1), 0x80
_ACCESS_LIST = 0x4

_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_security = ctypes.WinDLL("advapi32", use_last_error=True)


def user_id() -> str:
    """Return the user's SID, as text."""
    user, size, text = ctypes.create_string_buffer(256), wintypes.DWORD(), wintypes.LPWSTR()
    _check(_security.GetTokenInformation(_OWN_TOKEN, _TOKEN_USER, user, 256, ctypes.byref(size)))
    _check(_security.ConvertSidToStringSidW(ctypes.c_void_p.from_buffer(user), ctypes.byref(text)))
    try:
        return str(text.value)
    finally:
        _kernel.LocalFree(text)


def make_private(path: Path) -> None:
    """Allow only the user and the system to access a path, and what is made inside it."""
    rules, descriptor = f"D:P(A;OICI;FA;;;{user_id()})(A;OICI;FA;;;SY)", ctypes.c_void_p()
    convert = _security.ConvertStringSecurityDescriptorToSecurityDescriptorW
    _check(convert(rules, 1, ctypes.byref(descriptor), None))
    try:
        _check(_security.SetFileSecurityW(str(path), _ACCESS_LIST, descriptor))
    finally:
        _kernel.LocalFree(descriptor)


def raise_priority() -> bool:
    ctypes.WinDLL("winmm").timeBeginPeriod(1)  # or threads take turns only every 15 ms
    return bool(_kernel.SetPriorityClass(_OWN_PROCESS, _HIGH_PRIORITY))


def is_priority_raised() -> bool:
    return bool(_kernel.GetPriorityClass(_OWN_PROCESS) == _HIGH_PRIORITY)


def _check(has_worked: int) -> None:
    if not has_worked:
        raise ctypes.WinError(ctypes.get_last_error())
