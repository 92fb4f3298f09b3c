<?xml version="1.0" encoding="UTF-8"?>
<group xmlns="urn:oma:xml:poc:list-service" xmlns:g="urn:3gpp:ns:mcpttGroupInfo:1.0" xmlns:v="http://vendor.example/ns"
    xmlns:cp="urn:ietf:params:xml:ns:common-policy" xmlns:r="urn:ietf:params:xml:ns:resource-lists">
  <list-service uri="sip:engine7@fire.example">
    <display-name>Engine 7</display-name>
    <list>
      <entry uri="sip:ada@fire.example"><g:user-priority>3</g:user-priority></entry>
      <entry uri="sip:ben.voice@fire.example">
        <r:display-name>Ben Muñoz</r:display-name>
        <g:mcdata-mcdata-id uri="sip:ben@fire.example"/>
        <g:user-priority>3</g:user-priority>
      </entry>
      <entry uri="sip:cy@fire.example"><g:participant-type>dispatcher</g:participant-type></entry>
    </list>
    <g:off-network-IP-multicast-address>239.7.7.7</g:off-network-IP-multicast-address>
    <g:off-network-ProSe-relay-service-code>00001F</g:off-network-ProSe-relay-service-code>
    <g:mcdata-off-network-ProSe-signalling-PPPP>03</g:mcdata-off-network-ProSe-signalling-PPPP>
    <g:mcdata-allow-short-data-service>true</g:mcdata-allow-short-data-service>
    <v:mcdata-allow-file-distribution>true</v:mcdata-allow-file-distribution>
    <g:mcdata-on-network-max-data-size-for-SDS>3000</g:mcdata-on-network-max-data-size-for-SDS>
    <g:mcdata-enhanced-status-operational-values>
      <g:status>
        <g:id>40</g:id>
        <g:shortText><g:langType>de</g:langType><g:langText>Luft knapp</g:langText><g:langType>en</g:langType><g:langText>Low air</g:langText></g:shortText>
      </g:status>
      <g:status><g:id>41</g:id><g:shortText><g:langType>de</g:langType><g:langText>Bereit</g:langText></g:shortText></g:status>
    </g:mcdata-enhanced-status-operational-values>
    <cp:ruleset>
      <cp:rule id="all">
        <cp:conditions><is-list-member/></cp:conditions>
        <cp:actions><g:mcdata-allow-emergency-alert>true</g:mcdata-allow-emergency-alert></cp:actions>
      </cp:rule>
      <cp:rule id="senders">
        <cp:conditions><cp:identity><cp:one id="sip:ada@fire.example"/><cp:one id="sip:ben.voice@fire.example"/></cp:identity></cp:conditions>
        <cp:actions><g:mcdata-allow-transmit-data-in-this-group>true</g:mcdata-allow-transmit-data-in-this-group></cp:actions>
      </cp:rule>
    </cp:ruleset>
  </list-service>
</group>
