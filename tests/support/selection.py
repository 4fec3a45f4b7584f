"""Which tests a shorter run takes."""

_STARTS_A_PROGRAM = {"live", "shared_sandbox", "running_chain", "_postgres_server"}


def runs_in_process(test):
    return not (_STARTS_A_PROGRAM & set(test.fixturenames) or test.get_closest_marker("slow"))
