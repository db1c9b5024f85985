# The split of Ogundana et al. (2024): the three drive cycles of one cell train the models; the second cell's
# DST validates, and its US06 and FUDS test. Steps 8, 16 and 24 are DST, US06 and FUDS, each after a full charge.
# Steps 5 to 7 of an OCV test are its slow discharge, rest and slow charge. The second cell's gives that
# cell its capacity, and does not shape the model.
format: 1
cell_type: A123 LFP 1.1 Ah
citation: >-
  Y. Xing, W. He, M. Pecht and K. L. Tsui, "State of charge estimation of lithium-ion batteries using the
  open-circuit voltage at various ambient temperatures", Applied Energy 113 (2014). Data from the CALCE Battery
  Research Group, University of Maryland, which grants no right to redistribute it.
url: https://web.calce.umd.edu/batteries/data
archives:
  - name: A123_OCV-10-20120629.zip
    sha256: e69a81807d000d03a3585e8dfa28dc82e784c89adf705b18ce4063784d7564be
    temperature_c: -10
    runs:
      - {file: A1-007-OCV*.xlsx, role: ocv, steps: [5, 6, 7], cell: A1-007}
  - name: A123_DST-US06-FUDS-N10.zip
    sha256: 1753bbf603baf54388ea2fee28f3be00c082e525515efb2074f362f335988604
    temperature_c: -10
    runs:
      - {file: A1-007-*-20120829.xlsx, role: train, steps: [8], cell: A1-007}
      - {file: A1-007-*-20120829.xlsx, role: train, steps: [16], cell: A1-007}
      - {file: A1-007-*-20120829.xlsx, role: train, steps: [24], cell: A1-007}
      - {file: A1-008-*-20120829.xlsx, role: validation, steps: [8], cell: A1-008}
      - {file: A1-008-*-20120829.xlsx, role: test, steps: [16], cell: A1-008}
      - {file: A1-008-*-20120829.xlsx, role: test, steps: [24], cell: A1-008}
  - name: A123_OCV0-20120618.zip
    sha256: 6a933157e8317a01b6157c57c285b6b6f2c5585269aa9ce66ff7e00b0fa9510a
    temperature_c: 0
    runs:
      - {file: A1-007-OCV*.xlsx, role: ocv, steps: [5, 6, 7], cell: A1-007}
  - name: A123_DST-US06-FUDS-0.zip
    sha256: c18df3909de27c4409d5e9730c5078284f3883ee52193b559ca8e0ee17732505
    temperature_c: 0
    runs:
      - {file: A1-007-*-20120813.xlsx, role: train, steps: [8], cell: A1-007}
      - {file: A1-007-*-20120813.xlsx, role: train, steps: [16], cell: A1-007}
      - {file: A1-007-*-20120813.xlsx, role: train, steps: [24], cell: A1-007}
      - {file: A1-008-*-20120813.xlsx, role: validation, steps: [8], cell: A1-008}
      - {file: A1-008-*-20120813.xlsx, role: test, steps: [16], cell: A1-008}
      - {file: A1-008-*-20120813.xlsx, role: test, steps: [24], cell: A1-008}
  - name: A123_OCV10-20120611.zip
    sha256: 6d53af243558c35b1b796c685a188ab2b82205617d4b7c2b74b838eb31447e9d
    temperature_c: 10
    runs:
      - {file: A1-007-OCV*.xlsx, role: ocv, steps: [5, 6, 7], cell: A1-007}
  - name: A123_DST-US06-FUDS-10.zip
    sha256: c69dbb1569c5757c19d29741472a773a5fc8ab051f0ee76bd1af45ea2a9b27b7
    temperature_c: 10
    runs:
      - {file: A1-007-*-20120815.xlsx, role: train, steps: [8], cell: A1-007}
      - {file: A1-007-*-20120815.xlsx, role: train, steps: [16], cell: A1-007}
      - {file: A1-007-*-20120815.xlsx, role: train, steps: [24], cell: A1-007}
      - {file: A1-008-*-20120815.xlsx, role: validation, steps: [8], cell: A1-008}
      - {file: A1-008-*-20120815.xlsx, role: test, steps: [16], cell: A1-008}
      - {file: A1-008-*-20120815.xlsx, role: test, steps: [24], cell: A1-008}
  - name: A123_OCV20-20120614.zip
    sha256: 3ad7ed3ccf5b14ed1366e92844d4da2c63aa09921392b9bd45c4b5d19070ea29
    temperature_c: 20
    runs:
      - {file: A1-007-OCV*.xlsx, role: ocv, steps: [5, 6, 7], cell: A1-007}
  - name: A123_DST-US06-FUDS-20.zip
    sha256: e3b201def3696a973fc2940e189ed9cc0f12fae7fdc75ef6f79d0c82ac3815f1
    temperature_c: 20
    runs:
      - {file: A1-007-*-20120817.xlsx, role: train, steps: [8], cell: A1-007}
      - {file: A1-007-*-20120817.xlsx, role: train, steps: [16], cell: A1-007}
      - {file: A1-007-*-20120817.xlsx, role: train, steps: [24], cell: A1-007}
      - {file: A1-008-*-20120817.xlsx, role: validation, steps: [8], cell: A1-008}
      - {file: A1-008-*-20120817.xlsx, role: test, steps: [16], cell: A1-008}
      - {file: A1-008-*-20120817.xlsx, role: test, steps: [24], cell: A1-008}
  - name: A123_OCV25-20120905.zip
    sha256: 3e1877772487b306a14249e80f8db8d28ca03cdba8bfa23b7c1a0f9650dbce3a
    temperature_c: 25
    runs:
      - {file: A1-007-OCV*.xlsx, role: ocv, steps: [5, 6, 7], cell: A1-007}
      - {file: A1-008-OCV*.xlsx, role: ocv, steps: [5, 6, 7], cell: A1-008}
  - name: A123_DST-US06-FUDS-25.zip
    sha256: b7e5402815b491f4052e1fc02ac12723a28a6893e3f695f10a39b773043145f2
    temperature_c: 25
    runs:
      - {file: A1-007-*-20120827.xlsx, role: train, steps: [8], cell: A1-007}
      - {file: A1-007-*-20120827.xlsx, role: train, steps: [16], cell: A1-007}
      - {file: A1-007-*-20120827.xlsx, role: train, steps: [24], cell: A1-007}
      - {file: A1-008-*-20120827.xlsx, role: validation, steps: [8], cell: A1-008}
      - {file: A1-008-*-20120827.xlsx, role: test, steps: [16], cell: A1-008}
      - {file: A1-008-*-20120827.xlsx, role: test, steps: [24], cell: A1-008}
  - name: A123_OCV30-20120625.zip
    sha256: f873df101741ea1ba06a0296e460590faa2b78ff8447c43b27f850fb46c7427a
    temperature_c: 30
    runs:
      - {file: A1-007-OCV*.xlsx, role: ocv, steps: [5, 6, 7], cell: A1-007}
  - name: A123_DST-US06-FUDS-30.zip
    sha256: 1c606703b33cf1ca793fb790c14dbaff8b52c1b057c9edb44181cdc6d1948a1f
    temperature_c: 30
    runs:
      - {file: A1-007-*-20120820.xlsx, role: train, steps: [8], cell: A1-007}
      - {file: A1-007-*-20120820.xlsx, role: train, steps: [16], cell: A1-007}
      - {file: A1-007-*-20120820.xlsx, role: train, steps: [24], cell: A1-007}
      - {file: A1-008-*-20120820.xlsx, role: validation, steps: [8], cell: A1-008}
      - {file: A1-008-*-20120820.xlsx, role: test, steps: [16], cell: A1-008}
      - {file: A1-008-*-20120820.xlsx, role: test, steps: [24], cell: A1-008}
  - name: A123_OCV40-20120627.zip
    sha256: 095c1bb5bed60c48fdc8b1ab30125e8f3b58b22a1ee95ee2180f6c90f291cd67
    temperature_c: 40
    runs:
      - {file: A1-007-OCV*.xlsx, role: ocv, steps: [5, 6, 7], cell: A1-007}
  - name: A123_DST-US06-FUDS-40.zip
    sha256: b17af1850a1d508edf6dfb56f92822178bd32c28d65fac3de7f2ff2c0898f2e5
    temperature_c: 40
    runs:
      - {file: A1-007-*-20120822.xlsx, role: train, steps: [8], cell: A1-007}
      - {file: A1-007-*-20120822.xlsx, role: train, steps: [16], cell: A1-007}
      - {file: A1-007-*-20120822.xlsx, role: train, steps: [24], cell: A1-007}
      - {file: A1-008-*-20120822.xlsx, role: validation, steps: [8], cell: A1-008}
      - {file: A1-008-*-20120822.xlsx, role: test, steps: [16], cell: A1-008}
      - {file: A1-008-*-20120822.xlsx, role: test, steps: [24], cell: A1-008}
  - name: A123_OCV50-20120702.zip
    sha256: 28178f47ebc6b9d98fdd7aab11604ba219274a533802a0f36f26ec83c5f8edef
    temperature_c: 50
    runs:
      - {file: A1-007-OCV*.xlsx, role: ocv, steps: [5, 6, 7], cell: A1-007}
  - name: A123_DST-US06-FUDS-50.zip
    sha256: 7fae05b50c7f4edcc799a7d817d56fb701e1e8894b538e043d05d08ab60f91bc
    temperature_c: 50
    runs:
      - {file: A1-007-*-20120824.xlsx, role: train, steps: [8], cell: A1-007}
      - {file: A1-007-*-20120824.xlsx, role: train, steps: [16], cell: A1-007}
      - {file: A1-007-*-20120824.xlsx, role: train, steps: [24], cell: A1-007}
      - {file: A1-008-*-20120824.xlsx, role: validation, steps: [8], cell: A1-008}
      - {file: A1-008-*-20120824.xlsx, role: test, steps: [16], cell: A1-008}
      - {file: A1-008-*-20120824.xlsx, role: test, steps: [24], cell: A1-008}
