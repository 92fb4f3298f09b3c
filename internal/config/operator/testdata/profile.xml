<?xml version="1.0" encoding="UTF-8"?>
<mcdata-user-profile xmlns="urn:3gpp:ns:mcdata:user-profile:1.0" xmlns:cp="urn:ietf:params:xml:ns:common-policy"
    XUI-URI="sip:ada@fire.example" user-profile-index="0">
  <Status>true</Status>
  <Common index="0">
    <MCDataUserID><uri-entry>sip:ada@fire.example</uri-entry><display-name>Ada Okafor</display-name></MCDataUserID>
    <MissionCriticalOrganization>Feuerwehr Süd</MissionCriticalOrganization>
    <TxRxControl><MaxData1To1>2000</MaxData1To1><MaxTime1To1>PT1M</MaxTime1To1><TxReleaseList/></TxRxControl>
    <GroupEmergencyAlert>
      <entry entry-info="DedicatedGroup"><uri-entry>sip:engine7@fire.example</uri-entry></entry>
    </GroupEmergencyAlert>
    <One-to-One-Communication>
      <One-to-One-CommunicationListEntry>
        <MCData-ID><uri-entry>sip:ben@fire.example</uri-entry></MCData-ID>
        <ProSeUserID-entry><User-Info-ID>0000000000B2</User-Info-ID></ProSeUserID-entry>
      </One-to-One-CommunicationListEntry>
    </One-to-One-Communication>
  </Common>
  <OffNetwork index="0">
    <MCDataGroupInfo>
      <MCData-Group-ID><uri-entry>sip:command@fire.example</uri-entry></MCData-Group-ID>
      <GMS-App-Serv-Id><uri-entry>https://gms.fire.example</uri-entry></GMS-App-Serv-Id>
      <IdMS-Token-Endpoint><uri-entry>https://id.fire.example/token</uri-entry></IdMS-Token-Endpoint>
      <GroupKMSURI><uri-entry>https://kms.fire.example</uri-entry></GroupKMSURI>
      <RelativePresentationPriority>1</RelativePresentationPriority>
    </MCDataGroupInfo>
    <User-Info-ID>0000000000A1</User-Info-ID>
  </OffNetwork>
  <OnNetwork index="0">
    <MCDataGroupInfo>
      <MCData-Group-ID><uri-entry>sip:engine7@fire.example</uri-entry></MCData-Group-ID>
      <GMS-App-Serv-Id><uri-entry>https://gms.fire.example</uri-entry></GMS-App-Serv-Id>
      <IdMS-Token-Endpoint><uri-entry>https://id.fire.example/token</uri-entry></IdMS-Token-Endpoint>
      <GroupKMSURI><uri-entry>https://kms.fire.example</uri-entry></GroupKMSURI>
      <RelativePresentationPriority>1</RelativePresentationPriority>
      <anyExt><allow-store-group-comm-in-msgstore>false</allow-store-group-comm-in-msgstore></anyExt>
    </MCDataGroupInfo>
    <anyExt>
      <MessageStoreHostname>store.operator.example</MessageStoreHostname>
      <MCDataContentServerURI>https://files.operator.example/fd</MCDataContentServerURI>
      <FunctionalAliasList><entry><uri-entry>sip:pump-operator@fire.example</uri-entry></entry></FunctionalAliasList>
    </anyExt>
  </OnNetwork>
  <cp:ruleset>
    <cp:rule id="rights">
      <cp:actions>
        <allow-transmit-data>true</allow-transmit-data>
        <allow-off-network>true</allow-off-network>
        <allow-activate-emergency-alert>true</allow-activate-emergency-alert>
        <allow-cancel-emergency-alert>1</allow-cancel-emergency-alert>
        <allow-store-comms-in-msgstore>true</allow-store-comms-in-msgstore>
        <allow-regroup>false</allow-regroup>
        <anyExt>
          <allow-emergency-group-call>true</allow-emergency-group-call>
          <allow-imminent-peril-call>true</allow-imminent-peril-call>
          <allow-adhoc-group-data-comn>true</allow-adhoc-group-data-comn>
        </anyExt>
      </cp:actions>
    </cp:rule>
  </cp:ruleset>
</mcdata-user-profile>
