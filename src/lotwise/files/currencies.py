"""The currency beside an amount. Other words are not dropped, since `40 kg` and `40k` are not 40."""

import re
import unicodedata

_CODES = """
    AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP BYN BZD CAD CDF CHF
    CLP CNY COP CRC CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS GIP GMD GNF GTQ GYD HKD HNL HRK HTG
    HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KHR KMF KPW KRW KWD KYD KZT LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD
    MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN NAD NGN NIO NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RMB RON RSD
    RUB RWF SAR SBD SCR SDG SEK SGD SHP SLE SOS SRD SSP STN SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD
    UYU UZS VES VND VUV WST XAF XCD XOF XPF YER ZAR ZMW
"""  # ISO 4217's, and RMB. CUP and KGS are left out: they more often mean cups and kilograms.
_WORDS = "eur euro euros usd gbp chf inr dollar dollars kr zł zl kč lei rs rp tl fr sfr ksh tk руб грн лв 元 円 원"
_BEFORE_ONLY = ("R", "RM", "S/")
_AFTER_ONLY = ("Ft",)
_DOLLAR_PREFIXES = "US U R C CA A AU NZ HK S SG NT MX Mex AR CL CO RD J TT N CN JP E"
_SAME = {"€": "EUR", "EURO": "EUR", "EUROS": "EUR", "£": "GBP", "$": "USD", "US$": "USD", "₹": "INR", "R$": "BRL"}
_CODE_SET, _WORD_SET, _PREFIX_SET = (frozenset(text.split()) for text in (_CODES, _WORDS, _DOLLAR_PREFIXES))
_MARK = r"[^\d\s.,+-]{1,7}+(?:(?<=[^\W\d])\.|(?<=/)\.)?"  # the point of Rs.40 is not that of $.40
_BEFORE = re.compile(rf"(?P<sign>[+-]?)\s*(?P<mark>{_MARK})\s*(?P<amount>[\d.,+-].*)")
_AFTER = re.compile(rf"(?P<sign>)(?P<amount>.*[\d.,-])\s*(?P<mark>{_MARK})")
_NO_CENTS = re.compile(r"(?<=\d)[.,]-{1,2}$")  # as in 40,- €
LONGEST = 60  # characters of an amount with its currency


def is_currency(mark: str) -> bool:
    mark = mark.removesuffix(".")
    if mark and unicodedata.category(mark[-1]) == "Sc":
        return mark[-1] != "¢" and (len(mark) == 1 or mark[:-1] in _PREFIX_SET)
    return mark in _CODE_SET or mark.casefold() in _WORD_SET


def split_currency(text: str) -> tuple[str, str]:
    """The amount and the currency as it is written, or else the text and nothing."""
    for form, own in ((_BEFORE, _BEFORE_ONLY), (_AFTER, _AFTER_ONLY)) if len(text) <= LONGEST else ():
        found = form.fullmatch(text)
        if found and (is_currency(found["mark"]) or found["mark"].removesuffix(".") in own):
            return found["sign"] + _NO_CENTS.sub("", found["amount"]), found["mark"].removesuffix(".")
    return text, ""


def currency_of(text: str) -> str:
    """The currency of an amount, under one name for its commonest spellings."""
    mark = split_currency(text.strip())[1].upper()
    return _SAME.get(mark, mark)
