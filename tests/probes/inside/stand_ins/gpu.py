"""The stand-in driver, as the stand-in runtimes use it."""

import ctypes

driver = ctypes.CDLL("libcuda.so.1")
driver.launch.restype = ctypes.c_double
driver.capture.argtypes = [ctypes.c_long]
done_s = []  # when each launch was truly over


def launch(stream, duration_ms):
    done_s.append(driver.launch(stream, ctypes.c_double(duration_ms)))
