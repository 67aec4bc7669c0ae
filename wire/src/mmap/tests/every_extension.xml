<?xml version="1.0" encoding="UTF-8"?>
<Operation xmlns="http://www.smsforum.net/mmap" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
  <ApplicationContext service="alerts" sessionId="s-1" sourceOperationReference="7"/>
  <SubmitRequest>
    <Billing identity="order-9">
      <ContentCost><CostAmount amount="1.50" units="GBP"/></ContentCost>
      <BilledService name="voicemail" type="monthly"/>
      <Account identity="account-3"/>
    </Billing>
    <MobileMessage>
      <Header xsi:type="ExtendedHeaderType" userMessageReference="258">
        <Destination xsi:type="ExtendedAddressType" networkType="CDMA" subUnit="SmartCard">
          <Number TON="Network" NPI="Private">447700900001</Number>
          <Bearer type="Packet" telematicsId="300"/>
          <SubAddress>1A2B3</SubAddress>
        </Destination>
        <Source xsi:type="ExtendedAddressType" networkType="GSM" subUnit="Equipment">
          <Number TON="Alphanumeric">Acme</Number>
          <Bearer type="USSD" telematicsId="9"/>
          <SubAddress addressType="UserSpecified">C0DE</SubAddress>
        </Source>
        <DeliveryOptions scheduleDeliveryTime="2027-01-16T08:00:00Z" validityPeriod="PT2H"
                         deliveryReceipt="FailureOnly" readReceipt="on"/>
        <NetworkHandling serviceType="WAP_WCMP" storageMode="LatestOnly" transferMode="Datagram"
                         QOSTimeToLive="600"/>
        <ApplicationOptions>
          <NumberOfVoiceMails value="12"/>
          <Callback numberEncoding="DTMF"><Number>121*4</Number></Callback>
          <Callback numberEncoding="ASCII" presentation="Restricted" screening="NetworkProvided">
            <Number>+447700900002</Number>
            <Display><Text>Zoë</Text></Display>
          </Callback>
          <ITSSession sessionNumber="200" sequenceNumber="6" finalMessage="TRUE"/>
          <ITSReplyType value="5"/>
        </ApplicationOptions>
        <DeviceControl deviceAckReq="on" userAckReq="on">
          <GSMOptions replyPath="Set"><MessageType value="2"/></GSMOptions>
          <DisplayTime value="2"/>
          <MSValidity value="PowerDown"/>
          <MessageWaitInd messageType="Fax"/>
          <ReceiveAlert tone="513"/>
        </DeviceControl>
      </Header>
      <Body xsi:type="ExtendedBodyType" charEncoding="Latin1" xml:lang="de-CH">
        <BinaryData>48e9</BinaryData>
        <UserDataHeader><UDHElement ident="05" value="0B8423F0"/></UserDataHeader>
      </Body>
    </MobileMessage>
  </SubmitRequest>
</Operation>
