import os
import shutil
import subprocess

import pytest

from jaxdnls.messages import as_flags, option, quote

AWKWARD = ["$N_1$", "`id`", "a b", "it's", 'say "x"', "\\mu!", "\x1b[2Jµ\n", "-3", "N (10^5)"]


def test_an_option_is_a_keyword_in_python_and_a_flag_in_the_shell():
    def spellings():
        return option("max_work"), option("time_unit", "ms"), option("fixed"), option("go", True)

    with as_flags({"fixed": "set"}):
        assert spellings() == ("--max-work", "--time-unit ms", "--set", "--go")
    assert spellings() == ("`max_work`", '`time_unit="ms"`', "`fixed`", "`go=True`")


@pytest.mark.skipif(not shutil.which("bash"), reason="needs a shell")
@pytest.mark.parametrize("text", AWKWARD)
def test_advice_can_be_pasted(text):
    with as_flags({}):
        advice = f"{quote(text)} {option('sheet', text)}"
    assert advice.isprintable()
    heard = subprocess.check_output(["bash", "-c", f"printf '%s\\0' {advice}"])
    flag = [f"--sheet={text}"] if text.startswith("-") else ["--sheet", text]
    assert os.fsdecode(heard).split("\0")[:-1] == [text, *flag]
    assert eval(f"dict({option('sheet', text)[1:-1]})") == {"sheet": text}
