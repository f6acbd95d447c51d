"""Numbers as spreadsheets, pandas and NumPy save them."""

import re
import struct
from decimal import Decimal

from subpenny.text.literals import BadWord, quoted

_GROUPED = re.compile(r"[-$]?[1-9][0-9]{0,2}(?:[ '\N{RIGHT SINGLE QUOTATION MARK}][0-9]{3})+(?:[.,][0-9]*)?")
_POINT_GROUPED = re.compile(r"[-$]?[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]*)?")
_CURRENCY = re.compile(r"^(?:us\$|\$|usd) ?| ?(?:\$|usd)$")
_LONG = re.compile(r"-?[0-9]{1,12}\.[0-9]{5,60}")
EXPONENT = re.compile(r"[-+]?[0-9]{1,20}(?:[.,][0-9]{0,40})?e[-+]?0?[0-9]{1,2}")
EITHER_WAY = re.compile(r"\$?[1-9][0-9]{0,2}[.,][0-9]{3}")
"""A number whose mark may be a decimal one, or may group thousands."""

_NOISY_DIGITS = 14
"""A number with so many was printed from floating point: no person or exchange writes them."""
_FINEST = Decimal("0.0001")


def has_decimal_comma(number: str) -> bool | None:
    """None if the number does not show."""
    number = re.sub("[^0-9.,e]", "", number)
    marks = re.findall("[.,]", number)
    return None if not marks or EITHER_WAY.fullmatch(number) else marks.count(",") == 1 and marks[-1] == ","


def spelt_out(cell: str, decimal_comma: bool) -> str:
    """With a decimal point, and no exponent. What is no number is left as it is, for its reader to refuse."""
    cell = _CURRENCY.sub("", cell.lower()).replace("\N{MINUS SIGN}", "-")
    if _GROUPED.fullmatch(cell):
        cell = re.sub("[^-$0-9.,]", "", cell)
    if EXPONENT.fullmatch(cell):
        number = Decimal(cell.replace(",", "."))
        # 1.5e+03 is a round number, but 5.85E+06 is how a spreadsheet shows 5853300.
        if "e+" in cell and int(number.as_tuple().exponent) > 0 and len(number.normalize().as_tuple().digits) > 2:
            raise BadWord(f"{quoted(cell)} may have lost digits; save the column as plain numbers")
        return f"{number.normalize():f}"
    if not decimal_comma:
        return cell
    if "." in cell and not _POINT_GROUPED.fullmatch(cell):
        raise BadWord(f"{quoted(cell)} has a decimal point, but this file has decimal commas")
    return cell.translate({ord("."): ",", ord(","): "."})


def plain_number(cell: str, decimal_comma: bool) -> str:
    """A price or a quantity as a scenario file spells it, without the error of floating point."""
    if cell.isdigit():
        return cell
    text = spelt_out(cell, decimal_comma)
    if not _LONG.fullmatch(text) or len((number := Decimal(text)).normalize().as_tuple().digits) < _NOISY_DIGITS:
        return text
    if abs(number - (nearest := number.quantize(_FINEST))) <= abs(number) / 10**12:
        return f"{nearest.normalize():f}"
    single = f"{float(number):.6g}"  # what 32 bits can hold
    return single if struct.unpack("f", struct.pack("f", float(single)))[0] == float(number) else text
