# DST and BJDST train, US06 validates, and FUDS tests, on its drive cycle alone (steps 7 and 8). Each workbook
# holds its full charge. The OCV test is of a sister cell. The hashes are the workbooks', not the archives'.
format: 1
cell_type: Samsung INR18650-20R
citation: >-
  F. Zheng, Y. Xing, J. Jiang, B. Sun, J. Kim and M. Pecht, "Influence of different open circuit voltage tests
  on state of charge online estimation for lithium-ion batteries", Applied Energy 183 (2016). Data from the CALCE
  Battery Research Group, University of Maryland, which grants no right to redistribute it.
url: https://web.calce.umd.edu/batteries/data
archives:
  - name: SP1_25C_LC_OCV_11_5_2015.zip
    temperature_c: 25
    runs:
      - file: "*OCV*.xls*"
        role: ocv
        sha256: 3c43eb4a2fa79256ecb66def693c62e6823a66efd68474d33b5e039ad2247dab
  - name: SP2_0C_DST.zip
    temperature_c: 0
    runs:
      - file: "*80SOC.xls*"
        role: train
        sha256: 8e7963ef0d60e857b4d26b675975e893b07c3b3a3e544b5a01e5650fee5894a1
  - name: SP2_0C_BJDST.zip
    temperature_c: 0
    runs:
      - file: "*80SOC.xls*"
        role: train
        sha256: 7a65ba974c5ee381a731fde38a578e9467a20072ae53008896530610ec6c6a82
  - name: SP2_25C_DST.zip
    temperature_c: 25
    runs:
      - file: "*80SOC.xls*"
        role: train
        sha256: 0640dc88b48f6192260b706f06b4245320bb607488b0ee7a3f8f9fe5eac026ec
  - name: SP2_25C_BJDST.zip
    temperature_c: 25
    runs:
      - file: "*80SOC.xls*"
        role: train
        sha256: 6ff84c4fabf8897bb03d8574c6fb89069cdc164e8462f22c54b19c00dba677d7
  - name: SP2_45C_DST.zip
    temperature_c: 45
    runs:
      - file: "*80SOC.xls*"
        role: train
        sha256: bd808f60c1b768bd65bcccd048fce909e38ec83b294cfa3e6bd2542ecd5b9ee5
  - name: SP2_45C_BJDST.zip
    temperature_c: 45
    runs:
      - file: "*80SOC.xls*"
        role: train
        sha256: 31f383026ee2301856a663857043caf8cf55661a39fa3888664efd544c40daa8
  - name: SP2_0C_US06.zip
    temperature_c: 0
    runs:
      - file: "*80SOC.xls*"
        role: validation
        sha256: 5a382e0c3f136b0179eb5abf6e1a2a5270e6204e08b4d7e16737a9b538ee2bbe
  - name: SP2_25C_US06.zip
    temperature_c: 25
    runs:
      - file: "*80SOC.xls*"
        role: validation
        sha256: faf52bf0be8b027c0f7abaa0c08a8eccf11b7b566feb5d7739dbd789277edb53
  - name: SP2_45C_US06.zip
    temperature_c: 45
    runs:
      - file: "*80SOC.xls*"
        role: validation
        sha256: 24d7c25371977a11968bd257c081d8398a4ba2d633474b598d6838a74e36998c
  - name: SP2_0C_FUDS.zip
    temperature_c: 0
    runs:
      - file: "*80SOC.xls*"
        role: test
        steps: [7, 8]
        sha256: 1deb0e848cbde3520738d20a1cf784886cdf94c4c3bb08451cbe987ecb5e8e3c
  - name: SP2_25C_FUDS.zip
    temperature_c: 25
    runs:
      - file: "*80SOC.xls*"
        role: test
        steps: [7, 8]
        sha256: 8c24e60e4032af8d4279942141cec74ac34640c3368015f28efa76f989589d33
  - name: SP2_45C_FUDS.zip
    temperature_c: 45
    runs:
      - file: "*80SOC.xls*"
        role: test
        steps: [7, 8]
        sha256: 746fe50a1b399976b125d23a30f0d0bb3c77a79abffd85e6b363145fd455b0e4
