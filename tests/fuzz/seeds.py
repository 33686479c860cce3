"""Where the fuzzer starts: a small file of each layout, and cells at the edges."""

TEXT = [
    "Pensions in £000\n\nid;age;sex;Monthly pension;Defer\n"
    "A;60;H;1.200,5;5\nB;62;F;(20);\nSubtotal;;;1.180,5;\n",
    ',Member,,Spouse\nid,age,dob,age,dob\n,years,,months,\n"A",65y 3m,13/02/55,700,1 Feb 1958\nNote: x\n',
    "sep=|\nid|term|share (%)|escalation|frequency\nA|120|50|25bp|M\nB|life|2/3|nil|aylık\nTotal||||\n",
    'id,amount,timing,dead\r\n"=""007""",10,advance,Y\r\n"a\nb",20,arrears,0\r\n'
    "C,45,,no\r\nMax,45\r\nMean,25",
    "id\tdob\tPension\tCurrency\nA\t31.01.1950\t€1,200.5\tEUR\nB\t01.02.1951\t$850\tUSD\nC\t\t999999999\t\n",
    "  age  amount\n  60   1,5\n  61   2,5  3\n# end\n",
    "amount\n1,234\n2,345\n3,579.0\n",
]
NUMBERS = [
    "1.234,5\n(120)\n3%\n€12\n1e3\n6M\n£12k",
    "1,234.5\n-.5\n12,34,567\nNA",
    "1 234,5 TL\n120-\n%3\n'7",
]
NUMBERS += ["65y 3m\n2/3\n25bp\nnil\nlife\n-", "1\n2\n3.25\n+4e-2\ninf"]
DATES = [
    "13/02/55\n2024-02-13\n13 Şubat 2024\n45000\n20240213T10:00",
    "02/13/2024\n1.2.2024\n",
    "2024-12-31\nNA",
]
DATES += ["Tue, 13th of Feb 2024 10:00:00 PM\n2024. 02. 13.\n13-Feb-24\n45000,5\n20240213"]
TABLES = [
    "Males,,Females\nage,qx,age,qx\n60,0.1,60,0.05\n61,0.2,61,0.1\n62+,1,62,1\n",
    "Rates per 1000\n\nage,1,2,Ultimate\n60,1,2,3\n61,2,3,4\n62,3,4,1000\n",
    "x,q[x],q[x-1]+1,Ultimate\n60,0.1,0.2,0.3\n61,0.2,0.3,0.4\n62,1,1,1\n",
    "Scale in %\n\nage,2017,2018,Ultimate\n60,1,2,1\n61,-1,2,1\n",
    "age,year,sex,lx\n60,2020,M,100\n61,2020,M,90\n60,2021,M,100\n60,2020,F,100\n61,2020,F,95\n",
    "age;year;rate\n60;2020;1,5%\n61;2020;1%\n60;2021;1%\n61;2021;0\n",
    "USA, Life tables (period 1x1), Males\tLast modified: x\n\n"
    " Year  Age  mx  qx  lx\n 2020  0  0.1  0.1  1000\n"
    " 2020  1  .  0.2  900\n 2020  2+  1.5  1  720\n",
    "age,male 10^3 mx,female px\n" + "".join(f"{age},{age - 59}.5,0.{160 - age}\n" for age in range(61, 85)),
]
SOCIETY = [
    "Table Name:,T\nContent Type:,CSO\nTable # ,1\nScaling Factor:,0\n"
    "AxisName:,Age\nRow\\Column,1\n60,0.1\n61,1\n",
    "Table Name:,AM92\nTable # ,1\nTable Description:,select\nAxisName:,Age,Duration\nRow\\Column,1,2\n"
    "60,0.1,0.2\n61,0.2,0.3\nTable # ,2\nAxisName:,Age,Duration\nRow\\Column,3\n61,0.3\n62,0.4\n63,1\n",
    "Table Name:;S\nContent Type:;Projection Scale\nTable # ;1\nAxisName:;Age;Year\nRow\\Column;2020;2021\n"
    "60;0,01;0,02\n61;0,01;0\n",
    "<XTbML><Table><AxisDef><AxisName>Age</AxisName></AxisDef><AxisDef><AxisName>Duration</AxisName>"
    '</AxisDef><Values><Axis t="60"><Y t="1">0.1</Y><Y t="2">0.2</Y></Axis></Values></Table><Table>'
    '<AxisDef id="Age"/><Values><Axis><Y t="60">0.3</Y><Y t="61">1</Y></Axis></Values></Table></XTbML>',
    '<?xml version="1.0" encoding="cp1252"?><XTbML><ContentType>life</ContentType><Table><ScalingFactor>3'
    '</ScalingFactor><AxisDef id="Age"/><AxisDef id="Year"/><Values><Axis t="60"><Y t="2020">5</Y></Axis>'
    '<Axis t="61"><Y t="2020">7</Y></Axis></Values></Table></XTbML>',
]
CURVES = [
    "Par yields, semi-annual\n\ntenor,rate (%)\nUFR,3.4\n6M,2\n1Y,2.5\n10Y,3\n",
    "Date,1 Mo,1 Yr,30 Yr\n12/31/2024,4.4,4.1,4.7\n12/30/2024,4.3,,4.6\n",
    ",UK instantaneous forward curve\nyears:,0,0.5,1\n2025-10-01,3,3.1,3.2\n",
    "date,term,discount factor\n2024-12-31,1,0.98\n2024-12-31,2,0.95\n",
    "Main menu;Euro;UK\nLLP;20;50\nUFR;3,45;3,45\n1;0,03;0,04\n2;0,031;0,041\n",
    "term,2024-12-31,2025-12-31\nON,1%,2%\n2,2%,3%\n",
    "curve,1Y,2Y\nEuro,0.01,0.02\nUK,0.02,0.03\n",
    "months,forward cont.\n0,0.01\n12,0.02\n",
]
SHEETS = [
    '<worksheet><cols><col min="1" max="2" hidden="1"/></cols><sheetData><row r="1"><c r="A1" t="inlineStr">'
    '<is><t>age</t></is></c><c r="B1" t="inlineStr"><is><t>amount</t></is></c></row><row r="2" ht="0">'
    '<c r="A2" s="1"><v>60</v></c><c r="B2" t="e"><f>1/0</f><v>#DIV/0!</v></c></row><row r="3">'
    '<c r="A3" s="2"><v>61</v></c><c r="B3"><f>A3</f><v>0</v></c></row></sheetData>'
    '<mergeCells><mergeCell ref="A2:A3"/></mergeCells></worksheet>',
    '<table:table table:name="S"><table:table-column table:number-columns-repeated="2" table:visibility="x"/>'
    '<table:table-row><table:table-cell office:value-type="string"><text:p>age</text:p></table:table-cell>'
    '</table:table-row><table:table-row table:number-rows-repeated="3" table:visibility="collapse">'
    '<table:table-cell table:number-columns-repeated="1" office:value-type="percentage" office:value="0.5"/>'
    '<table:table-cell office:value-type="date" office:date-value="2024-12-31"/>'
    "</table:table-row></table:table>",
]
_PAIR = '{"fam": "%s", "par": {"data": [%s]}, "rot": %d}'
VINES = [
    'family = "vine"\nnames = ["a", "b", "c"]\n[[edges]]\nfirst = 0\nsecond = 1\nfamily = "t"\ncorr = 0.5\n'
    'df = 4\n[[edges]]\nfirst = 1\nsecond = 2\nfamily = "gumbel"\ntheta = 2.0\nsurvival = true\n'
    '[[edges]]\nfirst = 0\nsecond = 2\ngiven = [1]\nfamily = "clayton_90"\ntau = -0.2\n',
    'format = 1\nfamily = "gaussian"\ncorr = [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]\nflip = [0]\ndim = 3\n',
    'family = "tawn"\ntheta = 2\npsi1 = 0.5\npsi2 = 1\n',
    _PAIR % ("BB7", "1.5, 0.5", 90),
    '{"structure": {"order": [3, 2, 1], "array": {"data": [[2, 3], [3]]}}, "var_types": ["c", "d", "c"], '
    f'"pair copulas": {{"tree0": {{"pc0": {_PAIR % ("Student", "0.5, 4", 0)}, '
    f'"pc1": {_PAIR % ("Tawn", "0.5, 0.4, 2", 270)}}}, '
    f'"tree1": {{"pc0": {_PAIR % ("BB1", "0, 2", 180)}}}}}}}',
]
CELLS = [
    *[
        "",
        "0",
        "-1",
        "1",
        "2",
        "1e308",
        "-1e308",
        "1e-320",
        "1e999",
        "inf",
        "nan",
        "NA",
        "-",
        "%",
        "100%",
        "1/0",
        "0Y",
        "150",
        "2020",
        "9999",
        "0.5",
        "1,5",
        "2024-02-30",
    ],
    *(
        "²",
        "٣",
        "İ",
        "9" * 21,
        "9" * 310,
        "4294967296",
        "1048576",
        "per 100",
        "0000-01-01",
        "9999-12-31",
        "XFD9",
    ),
    *(
        "[]",
        "{}",
        "[[]]",
        "[1, 1]",
        '""',
        '"1"',
        '"50%"',
        "true",
        "null",
        "NaN",
        "Infinity",
        '"',
        "\r",
        "\0",
        "\ufeff",
    ),
]
