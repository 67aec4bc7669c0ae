apiVersion: v2
name: mmsc
description: An MMS Relay/Server for bulk campaigns
type: application
version: 0.1.0
appVersion: "0.1.0"
keywords: [mms, mmsc, mm7, smpp]
