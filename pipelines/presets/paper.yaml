# Ogundana 2024 as printed, with its errors mended, to measure the gain over it
fnn: {enabled: false}
narx_lstm: {enabled: false}
