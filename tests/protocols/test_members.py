"""The members file."""

import pytest

from subpenny.errors import BadFile
from subpenny.server.members import UNLIMITED, read_members

MEMBERS = "member,user,password\n7,alice,Secret\n9,bob,0123456789\n"


@pytest.mark.parametrize(
    "text",
    [
        MEMBERS,
        MEMBERS.partition("\n")[2],
        MEMBERS.replace(",", ";").replace("\n", "\r\n").encode("utf-16"),
        'Our members\n\n,Password,User Name,Member,note\n0,"secret",Alice,7,x\n# gone\n1, 0123456789 ,BOB,9.0\n',
    ],
)
def test_members_as_people_save_them(write, text):
    assert read_members(write(text, "members.csv")).users == {
        b"ALICE": (7, b"SECRET", None),
        b"BOB": (9, b"0123456789", None),
    }


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("64,carol,hush", "the member is not a number from 0 to 63"),
        ("#REF!,carol,hush", "the member is not"),
        ("hush,carol,1", "the member is not"),
        ("1,ALICE,hush", "given twice"),
        ("1,caroline,hush", "the user must be 1 to 6"),
        ("1,carol,hush4567890", "the password must be 1 to 10"),
        ("1,carol,", "the password must"),
        ("1,carol", "2 columns"),
        ("1,carol,hu,sh", "4 columns"),
    ],
)
def test_a_bad_member_is_named_and_no_password_is_shown(write, row, words):
    with pytest.raises(BadFile, match=f"members.csv:4: .*{words}") as error:
        read_members(write(MEMBERS + row, "members.csv"))
    assert "hush" not in error.value.cause


@pytest.mark.parametrize(
    "text",
    [
        "member,user,password,orders,value,rate,cancel_on_disconnect\n7,a,x,5000,2500.5,unlimited,yes\n7,b,x\n",
        "Member;User;Password;Max Orders;Value limit;Messages per second;Cancel-on-disconnect\n"
        "7;a;x;5 000;$2,500.50;Unlimited;TRUE\n7;b;x;5000.0;-;;\n",
    ],
)
def test_limits_as_people_write_them(write, text):
    members = read_members(write(text, "members.csv"))
    assert (members.limits, members.unread) == ({7: {"orders": 5000, "value": 2500_5000, "rate": UNLIMITED}}, [])
    assert [user.cancel_on_disconnect for user in members.users.values()] == [True, None]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("1,b,x,hush", "the limit on orders must be a whole number"),
        ("1,b,x,-1", "the limit on orders"),
        ("1,b,x,5.000", "the limit on orders"),
        ("1,b,x,,50.000", "the limit on value must be a number of dollars"),
        ("1,b,x,6", "member 1 has another limit on orders in an earlier row"),
        ("1,b,x,,,hush", "must be yes, no or empty"),
    ],
)
def test_a_bad_limit_is_named(write, row, words):
    with pytest.raises(BadFile, match=f"members.csv:3: .*{words}") as error:
        read_members(write(f"member,user,password,orders,value,cancel_on_disconnect\n1,a,x,5\n{row}", "members.csv"))
    assert "hush" not in error.value.cause


def test_a_misspelt_limit_is_not_passed_over_in_silence(serve, write):
    server = serve("--rulebook", "plain", "--members", write("member,user,password,odrers\n1,a,x,5\n", "members.csv"))
    assert "are not read: 'odrers'" in server.stderr.readline()
