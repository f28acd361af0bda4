import numpy as np
import pytest

from svito_dist.errors import DataError
from svito_dist.prices.actions import Action, read_actions

DAY = np.datetime64("2024-06-10")


@pytest.mark.parametrize(
    ("text", "split", "dividend"),
    [
        ("asset,date,split,dividend\nXYZ,2024-06-10,4,0.25", 4, 0.25),
        ("asset;date;split;dividend\nXYZ;2024-06-10;1,5;0,25", 1.5, 0.25),
        ("asset,date,split,dividend\nXYZ,2024-06-10,,$0.25\nXYZ,2024-06-10,,0.25\nXYZ,2024-06-10,NA,1", 1, 1.25),
        ("Date,Dividends,Stock Splits\n2024-06-10 00:00:00+09:00,0.25,0.0", 1, 0.25),
        ("Date,Stock Splits\n2024-06-10,4:1", 4, 0),
        ("Date,Stock Splits\n2024-06-10,1.000000/10.000000", 0.1, 0),
        ("symbol,date,ratio\nXYZ,2024-06-10,3-for-2", 1.5, 0),
        ("ticker,execution_date,split_from,split_to\nXYZ,2024-06-10,10,1", 0.1, 0),
        ("cash_amount,ex_dividend_date,pay_date,ticker,dividend_type\n0.25,2024-06-10,2024-07-01,XYZ,CD", 1, 0.25),
        ("symbol,ex_date,process_date,new_rate,old_rate\nXYZ,2024-06-10,2024-06-11,4,1", 4, 0),
        ("symbol,ex_date,payable_date,rate\nXYZ,2024-06-10,2024-07-01,0.25", 1, 0.25),
        ("ticker,date,close,divCash,splitFactor\nXYZ,2024-06-10,50,0.25,1.0", 1, 0.25),
        ("ex_dividend_date,payment_date,amount\n2024-06-10,None,0.25", 1, 0.25),
        ("symbol,date,numerator,denominator\nXYZ,2024-06-10,4,1", 4, 0),
        ("TICKER,EXDT,DIVAMT,FACPR\nXYZ,20240610,0,3", 4, 0),
        ("date,action,ticker,value\n2024-06-10,split,XYZ,4\n2024-06-10,dividend,XYZ,0.25", 4, 0.25),
        ("date,action,ticker,value\n2024-06-10,spinoffdividend,XYZ,4\n2024-06-10,listed,XYZ,", 1, 0),
        ("date,type,symbol,ratio,amount\n2024-06-10,Reverse Split,XYZ,10,\n2024-06-10,Dividend,XYZ,,2", 0.1, 2),
        ("SYMBOL,PURPOSE,EX-DATE\nXYZ,Bonus 1:2,10-Jun-2024\nXYZ,Dividend - Rs 5 Per Share,10-Jun-2024", 1.5, 5),
        ("SYMBOL,PURPOSE,EX-DATE\nXYZ,Face Value Split From Rs 10/- Per Share To Re 1/- Per Share,10-Jun-2024", 10, 0),
    ],
)
def test_vendors_shapes(tmp_path, text, split, dividend):
    (tmp_path / "XYZ_actions.csv").write_text(text + "\n")
    assert read_actions(str(tmp_path / "XYZ_actions.csv")) == [Action(DAY, "XYZ", split, dividend)]


def test_a_folder_joins_its_files(tmp_path):
    (tmp_path / "splits.csv").write_text("asset,date,split\nA,2024-06-10,2\nB,,\n")
    (tmp_path / "dividends.csv").write_text("asset,date,dividend\nA,2024-06-10,0.5\n")
    covered, action = read_actions(str(tmp_path))
    assert (covered[1:], action) == (("B", 1, 0), Action(DAY, "A", 2, 0.5))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asset,date,split\nA,2024-06-10,2\nA,2024-06-11,two", "line 3: 'two' in 'split' is not a plain number"),
        ("asset,date,dividend\nA,2024-06-10,-1", "line 2: .* cannot be negative"),
        ("asset,date,split\nA,2024-06-10,1:0", "line 2: a split must be above 0"),
        ("asset,date,split\nA,2024-06-10,2\nB,,2", "line 3: this action has no ex-date"),
        ("asset,date,type,value\nA,2024-06-10,split,", "line 2: this split has no ratio"),
        ("asset,pay_date,dividend\nA,2024-06-10,1", "cannot tell the dates and actions"),
        ("date,split\n2024-06-10,2", "no column names the assets"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, message):
    (tmp_path / "actions.csv").write_text(text + "\n")
    with pytest.raises(DataError, match=message):
        read_actions(str(tmp_path / "actions.csv"))
